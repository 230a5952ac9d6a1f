"""Tables to read, made on the spot. All their figures are synthetic."""

import io
import zipfile

import openpyxl

from likecal.studies.sections import Section
from likecal.studies.targets import read_target

NAMESPACES = {
    name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0" for name in ("office", "table", "text", "style")
}
NAMESPACES["calcext"] = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"


def target(folder, content, **keys):
    (folder / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_target(Section(folder / "calibration.toml", "targets.t", {"file": "t"} | keys), tuple)


def cells(folder, content, observed="cases", **keys):
    """A table's counts by label: None if missing, and text if suppressed."""
    made = target(folder, content, likelihood="poisson", exposure=1, observed=observed, **keys).describe()
    return {label: None if cell != cell else cell for label, cell in zip(made["labels"], made["observed"], strict=True)}


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(file)
    return file.getvalue()


def open_document(rows):
    """An ods workbook of one sheet, from the XML of its rows. The style "up" is a superscript."""
    spaces = " ".join(f'xmlns:{name}="{address}"' for name, address in NAMESPACES.items())
    style = '<style:style style:name="up"><style:text-properties style:text-position="super 58%"/></style:style>'
    body = f'<office:spreadsheet><table:table table:name="Data">{rows}</table:table></office:spreadsheet>'
    parts = f"<office:automatic-styles>{style}</office:automatic-styles><office:body>{body}</office:body>"
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{parts}</office:document-content>")
    return file.getvalue()
