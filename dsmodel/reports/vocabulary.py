"""The words for how two entries interact, which depend on whether the function is a cost or a gain."""

from typing import NamedTuple

from dsmodel.analysis.judge import REPELS


class Vocabulary(NamedTuple):
    """Each pair of phrases is for a negative mixed difference, and then for a positive one."""

    plural: tuple[str, str]
    single: tuple[str, str]
    glossary: str

    def verb(self, sign: int) -> str:
        return self.plural[sign == REPELS]

    def pairs(self, count: int, sign: int) -> str:
        return self.single[sign == REPELS] if count == 1 else f"{count:,} pairs {self.verb(sign)}"


OF_COSTS = Vocabulary(
    ("attract", "repel"),
    ("1 pair attracts", "1 pair repels"),
    "two entries attract if raising one lowers the cost of raising the other, and repel if it adds to that "
    "cost. Where none repel, a function is submodular and can be minimised exactly; where none attract, it "
    "is supermodular.",
)
OF_GAINS = Vocabulary(
    ("are substitutes", "are complements"),
    ("1 pair are substitutes", "1 pair are complements"),
    "two entries are substitutes if raising one shrinks the gain from raising the other, and complements if it "
    "adds to that gain. Where none are complements, a function is submodular; where none are substitutes, it is "
    "supermodular and can be maximised exactly.",
)
