"""From runs to a posterior. `policy` chooses among the surrogates, the designs and the estimates."""
