"""The formats of workbooks, each as sheets of rows."""
