"""The keys under `report`."""

from typing import Annotated, Literal

from stagesurv.settings.base import Count, Name, Settings, must

Share = Annotated[float, must(minimum=0, maximum=1, hint="Give a proportion, such as 0.1 for 10%.")]
NonNegative = Annotated[float, must(minimum=0)]
StandardError = Annotated[
    float,
    must(
        minimum=0,
        exclusiveMaximum=1,
        hint="Give a proportion, such as 0.05 for five percentage points.",
    ),
]
ImagePath = Annotated[
    str, must(pattern=r"(?i)\.(png|jpe?g|svg)\Z", hint="Give a PNG, JPEG or SVG file.")
]
LanguageCode = Annotated[
    str, must(pattern=r"^[a-z]{2,3}([-_]\w+)*\Z", hint="Give a code, such as en, fr, de or es.")
]
CataloguePath = Annotated[str, must(pattern=r"\.po\Z", hint="Give a gettext .po file.")]


class Label(Settings, frozen=True, kw_only=True):
    """One entry of `report.labels`: what the report calls a variable and its levels."""

    rules_across_keys = {"hint": "Write it as {title: Stage at diagnosis, levels: {1: Localised}}."}

    title: Name | None = None
    levels: dict[str, Name] | None = None


class Publication(Settings, frozen=True, kw_only=True):
    """The key `report.publication`, with the thresholds for withholding and for caution.

    The defaults depend on the preset, and are in resources/publication_rules.yaml. docs/support.md
    says what each threshold means.
    """

    preset: Literal["default", "nordcan", "none"] = "default"
    min_patients: Count | None = None
    min_deaths: Count | None = None
    min_at_risk: Count | None = None
    min_per_age_group: Count | None = None
    max_standard_error: StandardError | None = None
    hide_counts_below: Count | None = None
    counts: Literal["rounded", "suppressed"] | None = None
    merge_age_groups_below: Count | None = None
    min_recorded_share: Share | None = None
    min_reached_share: Share | None = None
    caution_recorded_share: Share | None = None
    caution_effective_at_risk: NonNegative | None = None
    caution_heaviest_patient: Share | None = None
    caution_leverage: NonNegative | None = None
    caution_uninformed_weight: Share | None = None
    caution_outside_standard: Share | None = None
    caution_late_deaths: Share | None = None
    caution_window_filled: Share | None = None
    caution_rise: NonNegative | None = None
    caution_model_gap: NonNegative | None = None
    caution_extrapolated: Share | None = None
    caution_left_out: Share | None = None
    caution_uneven_deaths: Share | None = None
    caution_rounding: NonNegative | None = None
    caution_bias: NonNegative | None = None


class RegionMap(Settings, frozen=True, kw_only=True):
    """The key `report.map`: a GeoJSON file with the outlines of the regions."""

    rules_across_keys = {"hint": "Write it as {path: regions.geojson, key: name}."}

    path: Name
    # The property of each feature that has the region as the registry's file writes it.
    key: Name = "name"


class ReportSettings(Settings, frozen=True, kw_only=True):
    """How the report looks, and what it may publish."""

    # Without a title, the report's names its measures.
    title: Annotated[Name, must(maxLength=300)] | None = None
    registry: Annotated[str, must(maxLength=300)] | None = None
    introduction: str | None = None
    # A folder of the registry's Markdown files. docs/text-and-maps.md describes them.
    text: Name | None = None
    map: RegionMap | None = None
    logo: ImagePath | None = None
    language: LanguageCode = "en"
    catalogue: CataloguePath | None = None
    paper: Literal["a4", "letter"] = "a4"
    # The results folder of the last edition.
    compare_with: Name | None = None
    labels: dict[str, Label] = {}
    publication: Publication = Publication()

    def for_chapters(self) -> "ReportSettings":
        """Return only the settings that the tables and figures of one analysis depend on.

        A chapter is one analysis's part of the report.
        """
        return ReportSettings(
            language=self.language,
            catalogue=self.catalogue,
            labels=self.labels,
            publication=self.publication,
        )
