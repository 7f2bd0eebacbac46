"""Values that would pass for one more arm or ending, and are more likely a slip of the keys."""

import re
from collections.abc import Collection, Sequence
from itertools import permutations, product

from hierarchy.common.wording import option, quoted
from hierarchy.tables.columns.headers import fold

_YES, _NO = {"1", "true", "yes", "t", "y"}, {"0", "false", "no", "f", "n"}
_ALIKE = (
    {"1", "true", "yes"},
    {"0", "false", "no"},
    {"control", "ctrl", "controls"},
    {"treated", "treatment", "treat"},
    {"dead", "died", "death", "deceased"},
)
_NO_ENTRY = re.compile(r"[-–—_*]+|\?+")


def find_slip(groups: Sequence[Sequence[str]], meant: Collection[str]) -> tuple[str, str] | None:
    """Return a doubtful label and a sentence on it, which lacks its full stop.

    The labels in one of the `groups` are pooled, and those in `meant` were named by the user.
    """
    labels = [label for own in groups for label in own]
    for label in labels:
        if _NO_ENTRY.fullmatch(label) and label not in meant and "+" not in labels:
            return label, f"If {quoted(label)} means missing, name it in {option('missing_values')}"
    # A letter is a yes or a no only among others, since arms are called by letters too.
    alike = (*_ALIKE, _YES, _NO) if (_YES | _NO).issuperset(map(fold, labels)) else _ALIKE
    for own, others in permutations(groups, 2):
        for label, other in product(own, others):
            first, second = fold(label), fold(other)
            if _bare(first) == _bare(second):
                how = "differ only in their spacing or punctuation"
            elif any(same.issuperset((first, second)) for same in alike):
                how = "seem to mean the same"
            elif _is_mistyped(first, other):
                how = "differ by one slip of the keys"
            else:
                continue
            return label, f"{quoted(label)} and {quoted(other)} {how}. Correct any mistake"
    return None


def _bare(label: str) -> str:
    return re.sub(r"[\s_]+|(?<=[^\W\d])-(?=\w)|[.,;]$", "", label)


def _is_mistyped(label: str, word: str) -> bool:
    """Whether a small letter inside a word was dropped, or swapped with the next.

    Names that differ at a word's end, or by one letter for another, are too often both meant.
    """
    return any(
        label == fold(word[:at] + rest)
        for found in re.finditer(r"[^\W\d_]{4,}", word[:100])
        for at in range(found.start() + 1, found.end() - 1)
        for rest in (word[at + 1 :], word[at + 1] + word[at] + word[at + 2 :])
        if word[at].islower()
    )
