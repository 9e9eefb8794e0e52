"""Find the data inside a zip archive or an .xlsx workbook."""

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.workbooks import Sheet
from irsmd_dist.data.files.zips import ZIP, open_zip, require_safe, zipped_file
from irsmd_dist.data.formats.matlab import is_matlab
from irsmd_dist.data.formats.unsupported import refuse_octave_text, refuse_unsupported_zip


def unwrap_container(file: File, decimal: str = ".", as_stored: bool = False) -> File:
    """Return the data file inside a zip, or the sheet inside a workbook. Return any other file unchanged.

    An .npz file is a zip too, but is returned unchanged, because its members are arrays. `decimal` and
    `as_stored` are passed to the `Sheet`.
    """
    if not (head := file.head()).startswith(ZIP):
        refuse_octave_text(file, head)
        if file.member and not is_matlab(file, head):
            raise InputError(
                f"{file.name}: a name after a colon is for MATLAB files, .npz, workbooks and zips. "
                "There it picks a variable, sheet or file inside. Leave it out for this file."
            )
        return file
    with open_zip(file) as opened:
        entries, names = opened.infolist(), opened.namelist()
    if names and all(name.endswith(".npy") for name in names):
        return file
    refuse_unsupported_zip(file.name, names)
    if "[Content_Types].xml" not in names:
        return unwrap_container(zipped_file(file, entries), decimal, as_stored)
    require_safe(file, entries)
    return Sheet(
        file.location, file.name, container_bytes=file.stored_bytes(), book=file, decimal=decimal, as_stored=as_stored
    )
