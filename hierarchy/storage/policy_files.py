"""A saved policy, which is a saved result with a few more keys."""

import json
from dataclasses import replace
from pathlib import Path

from hierarchy.common.errors import InputError
from hierarchy.common.files import PathLike
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.records.result_record import ResultRecord
from hierarchy.storage.documents import from_json
from hierarchy.storage.result_files import read_result


def read_saved(path: PathLike, posterior: bool) -> ResultRecord:
    """Read a result, or a policy if that is what was saved."""
    result = read_result(path, posterior)
    document = json.loads(Path(path).expanduser().read_bytes())
    if "gain_over_all" not in document:
        return result
    try:
        policy: PolicyRecord = from_json(PolicyRecord, document)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Make the policy again.") from error
    return replace(policy, bayes=result.bayes)
