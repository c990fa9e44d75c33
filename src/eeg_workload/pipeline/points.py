"""A point of a study's grid, and what predicts at it."""

from dataclasses import dataclass, replace

from eeg_workload.features.calibration import Calibration
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.parts import Part
from eeg_workload.study.settings import StudySettings


@dataclass(frozen=True)
class Point:
    """One level of each axis, with one seed. Together with a test participant it is a cell."""

    features: str
    sequence_length: int
    architecture: str
    method: str
    seed: int

    @property
    def wildcards(self) -> dict[str, str]:
        """These name the folder of its fits, which all methods share."""
        return {"features": self.features, "length": str(self.sequence_length), "architecture": self.architecture}

    def seed_suffix(self, settings: StudySettings) -> str:
        """What the names of its results end with. It is empty for the study's first seed."""
        return "" if self.seed == settings.seed[0] else f".seed-{self.seed}"

    def seeded(self, part: Part) -> Part:
        return replace(part, seed=self.seed) if part.split == "random" else part

    def components(self, settings: StudySettings) -> list["Point"]:
        """The points whose fits predict for this one: itself, or the members of its ensemble."""
        pairs = settings.components(self.features, self.architecture)
        return [replace(self, features=features, architecture=name) for features, name in pairs]

    def feature_sets(self, settings: StudySettings) -> dict[str, FeatureSet]:
        return {part.features: settings.features[part.features] for part in self.components(settings)}

    def calibrations(self, settings: StudySettings) -> list[Calibration]:
        return [kind.calibration for kind in self.feature_sets(settings).values()]

    def with_a_fixed_reference(self, settings: StudySettings) -> list[str]:
        """Name its feature sets that are calibrated on a baseline or on a first block."""
        return [name for name, kind in self.feature_sets(settings).items() if kind.calibration.has_a_fixed_reference]

    def knows_of_the_person(self, settings: StudySettings) -> str:
        """The column `calibration` of its scores."""
        return settings.methods[self.method].knows_of_the_person(self.calibrations(settings))


def points_of(settings: StudySettings) -> list[Point]:
    return [Point(*levels, seed) for levels in settings.grid() for seed in settings.seed]


def deployed_point(settings: StudySettings) -> Point:
    return Point(*settings.deployable()[0], settings.seed[0])
