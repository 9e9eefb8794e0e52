"""Load scikit-learn's data sets by names such as "sklearn:digits"."""

import numpy as np

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.core.notes import Note
from irsmd_dist.data.formats.arrays import as_matrix
from irsmd_dist.data.formats.matrices import MemoryReader
from irsmd_dist.data.formats.typed_columns import label_column

PREFIX = "sklearn:"
RCV1 = PREFIX + "rcv1"
_BUNDLED = ("breast_cancer", "diabetes", "digits", "iris", "wine")
_DEFAULT_TOPIC = "MCAT"


def bundled(source: str) -> MemoryReader:
    """Return a reader for a data set that ships with scikit-learn, named as in "sklearn:digits"."""
    from sklearn import datasets

    name = source.removeprefix(PREFIX)
    if name not in _BUNDLED:
        raise InputError(f'There is no data set "{source}". {suggest(name, [*_BUNDLED, "rcv1"])}')
    data = getattr(datasets, f"load_{name}")()
    names = [str(feature) for feature in data.feature_names]
    return MemoryReader(source, data.data, label_column(data.target, source), names)


def rcv1(topic: int | str | None, notes: list[Note]) -> MemoryReader:
    """Return a reader for the RCV1 data set of news stories, labelled 1 if a story has the `topic` and −1 if not.

    scikit-learn downloads the data on first use. A sentence that tells the user which topic is used is appended to
    `notes`.
    """
    from sklearn import datasets

    try:
        data = datasets.fetch_rcv1()
    except OSError as error:
        raise InputError(f"{RCV1}: scikit-learn could not download it ({error}).") from None
    topics, topic = [str(name) for name in data.target_names], str(topic or _DEFAULT_TOPIC).upper()
    if topic not in topics:
        raise InputError(f'{RCV1}: label names the topic "{topic}". The topics are {", ".join(topics)}.')
    notes.append(
        Note(f"The label is 1 for the topic {topic}, and -1 for the rest. To choose another topic, set label.")
    )
    has_topic = data.target[:, [topics.index(topic)]].toarray().ravel() != 0
    return MemoryReader(RCV1, as_matrix(data.data, RCV1), np.where(has_topic, 1.0, -1.0))
