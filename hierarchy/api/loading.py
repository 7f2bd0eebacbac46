"""`load`, which reads a saved result or policy."""

from hierarchy.api.deciding import as_policy
from hierarchy.api.result import Result, as_result
from hierarchy.common.files import PathLike
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.storage.result_files import read_result


def load(path: PathLike, *, posterior: bool = True) -> Result:
    """Read a result that `Result.save` or `--out` wrote. A saved policy comes back as one.

    Parameters
    ----------
    path
        The JSON file. The netCDF file that it names must be in the same folder.
    posterior
        If false, read the JSON alone and leave `bayes` as None.

    Returns
    -------
    Result
        Its `bayes` is the installed ArviZ's container, whichever version saved it.

    Raises
    ------
    InputError
        If a file is missing, damaged, or of a newer format than this version reads.
    """
    record = read_result(path, posterior)
    return as_policy(record) if isinstance(record, PolicyRecord) else as_result(record)
