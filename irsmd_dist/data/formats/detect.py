"""Choose the reader for a file by its content rather than its name."""

from contextlib import closing
from pathlib import Path

from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.files import workbooks
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.text import TextFile
from irsmd_dist.data.formats import arrays
from irsmd_dist.data.formats.arff import ArffReader, looks_like_arff
from irsmd_dist.data.formats.containers import unwrap_container
from irsmd_dist.data.formats.delimited import DelimitedReader
from irsmd_dist.data.formats.frames import Reader
from irsmd_dist.data.formats.libsvm import LibsvmReader, looks_like_libsvm
from irsmd_dist.data.formats.matrices import ArrayFileReader
from irsmd_dist.data.formats.tables import PARQUET, ParquetReader, TableReader
from irsmd_dist.data.formats.unsupported import require_text
from irsmd_dist.data.options import DataOptions

_LIBSVM_SUFFIXES = {".svm", ".libsvm", ".svmlight"}


def reader_for(file: File, options: DataOptions, known: Encoding | None, labelled: bool) -> Reader:
    """Detect a data file's format from its content, and return a reader for it.

    `known` records how the training data or an earlier file was read, so that this file is read alike. `labelled` says
    whether to look for a vector of labels among the variables of a MATLAB or .npz file.
    """
    code_page, decimal = (known.code_page, known.decimal) if known else (options.encoding, options.decimal)
    known_decimal = known and known.dialect and known.dialect.separator == workbooks.SEPARATOR and known.dialect.decimal
    file = unwrap_container(
        file, known_decimal or options.decimal or ".", as_stored=bool(known and known.predates_rules_3)
    )
    if isinstance(file, workbooks.Sheet):
        options = options.model_copy(update={"separator": workbooks.SEPARATOR})
    elif (head := file.head()).startswith(PARQUET):
        return ParquetReader(file)
    elif arrays.holds_records(head):
        return TableReader.of(arrays.load(file)[""], file.name)
    elif arrays.is_array_file(file, head):
        return ArrayFileReader(file.name, file, labelled, known)
    else:
        require_text(file.name, head)

    table = TextFile(file, code_page, quote='"')
    with closing(table.scan()) as spans:
        sample = b""
        for _, text in spans:
            sample += text
            if len(sample) > 2**16 and sample.count(b"\n") > 3:
                break
    if looks_like_arff(sample):
        return ArffReader.of(TextFile(file, code_page))
    if _is_libsvm(file, sample, options, known):
        return LibsvmReader(TextFile(file, code_page), decimal or ".")
    return DelimitedReader.sniff(table, sample, options, known)


def _is_libsvm(file: File, sample: bytes, options: DataOptions, known: Encoding | None) -> bool:
    """Return whether a text file is in LIBSVM format ("label index:value ...") rather than a CSV-like table.

    `sample` is the start of the file. If it fits both, the file is taken to be like the training data, whose format
    `known` records. If `known` is None, the file's suffix decides.
    """
    if options.separator is not None:
        return False
    # Rows with a label and no features fit either format. The training data or the file's suffix then decides.
    expected = known.layout is None if known else bool(_LIBSVM_SUFFIXES & set(Path(file.name.lower()).suffixes))
    has_pairs_or_none = b":" in sample or all(len(line.split()) < 2 for line in sample.splitlines())
    return looks_like_libsvm(sample) or (expected and has_pairs_or_none and b"," not in sample)
