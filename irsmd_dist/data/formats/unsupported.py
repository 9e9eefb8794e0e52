"""Recognise file formats that cannot be read, so that the error can name the format and say what to do."""

import re

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.text import detect_utf16_or_32

_AS_TABLE, _AS_ARRAYS = "Save the data as CSV or Parquet", "Save the data as .npz or MatrixMarket"
_TEXT_BYTES = bytes([9, 10, 12, 13, 26, 27, *range(32, 256)])
_FROM_OCTAVE = 'In Octave, load it and save it again with save("-v7", "data.mat"), which writes a MATLAB file'
_OCTAVE_TEXT = re.compile(rb"(?:\xef\xbb\xbf)?(?:[#%].*\n|\r?\n)*?[#%] name: \S+\r?\n[#%] type: ")
_OCTAVE_PLAIN = re.compile(rb"(?:global )?(?:scalar|matrix\r?\n[#%] rows:)")
_MPS_COMMENTS = rb"(?:\*.*\n|[ \t\r]*\n)*+"
# The first two headings of an SMPS core, time or stoch file.
_MPS_START = (
    rb"(?i)(?:\xef\xbb\xbf)?%b(?:NAME|TIME|STOCH)(?:[ \t\r].*)?\n%b"
    rb"(?:ROWS|OBJSENSE|OBJNAME|PERIODS|INDEP|BLOCKS|SCENARIOS)\s" % (_MPS_COMMENTS, _MPS_COMMENTS)
)

# A pattern for a file's first bytes, and how the message "this is ..." goes on.
_FILE_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "an Excel 97 or an encrypted workbook. Save it as .xlsx or CSV",
    rb"\x89HDF": f"an HDF5 file. {_AS_ARRAYS}",
    rb"CDF[\x01\x02\x05]": f"a NetCDF file. {_AS_ARRAYS}",
    rb"(?i).*\n.*\n[rcpiq][surhz][ae](?: +\d+){3,4} *\r?\n *\(": f"a Harwell-Boeing matrix. {_AS_ARRAYS}",
    rb"Octave-1-[LB]": f"in Octave's own binary format. {_FROM_OCTAVE}",
    _MPS_START: (
        "an MPS or SMPS file, which holds a linear program and not rows of data. For a two-stage program, give its "
        'three files one name with the suffixes .cor, .tim and .sto, and set kind = "two-stage" and smps = "NAME"'
    ),
    rb"ARROW1|FEA1|\xff{4}..\0\0": "an Arrow or Feather file. Save the data as Parquet",
    rb"ORC[\0-\x08\x0a][\0-\x08]|ORC[\0-\x08\x11]": "an ORC file. Save the data as Parquet",
    rb"Obj\x01": "an Avro file. Save the data as Parquet",
    rb"SQLite format 3": f"an SQLite database. {_AS_TABLE}",
    rb"(?s).{8}DUCK.\0": f"a DuckDB database. {_AS_TABLE}",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file. {_AS_TABLE}",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": f"a Stata file. {_AS_TABLE}",
    rb"\$FL[23]@": f"an SPSS file. {_AS_TABLE}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {_AS_TABLE}",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Decompress it first",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Decompress it first",
    rb"7z\xbc\xaf": "a 7-Zip archive. Unpack it and name the data file",
    rb"Rar!\x1a": "a RAR archive. Unpack it and name the data file",
    rb"(?s).{257}ustar(?:\0|  \0)": "a tar archive. Unpack it and name the data file",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded. Save the data as .npz or Parquet",
    rb"%PDF-": "a PDF document. Name the data file",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    rb"(?i)\s*<(?:!doctype html|html)": "a web page. Download the raw file",
    rb"(?:\xef\xbb\xbf)?<\?xml": f"XML. {_AS_TABLE}",
    rb'\s*(?:\{\s*"|\[\s*\{)': f"JSON. {_AS_TABLE}",
}
# The name of an entry in a zip, and how the message "this is ..." goes on.
_ZIP_SIGNATURES = {
    "mimetype": "an OpenDocument workbook. Save it as .xlsx or CSV",
    "xl/workbook.bin": "a binary Excel workbook. Save it as .xlsx or CSV",
    "Index/Document.iwa": "a Numbers workbook. Export it as .xlsx or CSV",
    "word/document.xml": "a Word document. Name the data file",
}


def require_text(name: str, head: bytes) -> None:
    """Raise InputError if a file's first bytes show an unsupported format, or binary data rather than text."""
    for start, what in _FILE_SIGNATURES.items():
        if re.match(start, head):
            raise InputError(f"{name}: this is {what}.")
    if not detect_utf16_or_32(head) and len(head.translate(None, _TEXT_BYTES)) > max(len(head) / 20, 2):
        raise InputError(f"{name}: this is not text, Parquet, MATLAB, a workbook, a zip, .npy or .npz.")


def refuse_octave_text(file: File, head: bytes) -> None:
    """Raise InputError for a file in Octave's text format, whose first bytes are `head`.

    A file with just one plain matrix passes, because it is also a table of numbers below some comments.
    """
    if not (start := _OCTAVE_TEXT.match(head)):
        return
    if _OCTAVE_PLAIN.match(head, start.end()) and not file.member:
        heading, variables, carried = b" name: ", 0, b""
        with file.open() as stream:
            for block in stream.blocks():
                variables += (carried + block).count(heading)
                carried = block[1 - len(heading) :]
        if variables == 1:
            return
    raise InputError(f"{file.name}: this is in Octave's text format. {_FROM_OCTAVE}.")


def refuse_unsupported_zip(name: str, entries: list[str]) -> None:
    """Raise InputError if a zip's entry names show an unsupported format, such as a Word or OpenDocument file."""
    for entry, what in _ZIP_SIGNATURES.items():
        if entry in entries:
            raise InputError(f"{name}: this is {what}.")
    if any(entry.endswith("/data.pkl") for entry in entries):
        raise InputError(f"{name}: this is a PyTorch pickle, which is never loaded. {_AS_ARRAYS}.")
