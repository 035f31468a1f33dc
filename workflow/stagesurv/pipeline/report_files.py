"""Check the registry's text and its map before any job, and take their checksums.

The modules that read them are imported only if the config names such files.
"""

from pathlib import Path

from stagesurv.analysis.plan import Plan
from stagesurv.messages import Finding
from stagesurv.pipeline.store import file_digest, key_of
from stagesurv.reporting.language import language_of, speaking
from stagesurv.reporting.registry_text.folder import read_folder
from stagesurv.reporting.user_files import located
from stagesurv.settings.config import Config


def text_and_map_digests(config: Config, config_folder: Path) -> dict[str, str]:
    """Return the checksums of `report.text` and `report.map`. A bad file raises an InputError."""
    report, simulated = config.report, bool(config.simulate)
    digests = {}
    if report.text:
        from stagesurv.reporting.registry_text.checking import check_syntax

        files = read_folder(located(report.text, config_folder, simulated))
        check_syntax(files)
        digests["text"] = key_of([(file.name, file.text) for file in files])
    if report.map:
        from stagesurv.reporting.maps.geojson import read_polygons

        path = located(report.map.path, config_folder, simulated)
        read_polygons(path, report.map.key)
        digests["map"] = file_digest(path)
    return digests


def check_text_and_map(config: Config, config_folder: Path, plan: Plan) -> list[Finding]:
    """Raise an InputError if the text or the map does not fit the run. Return their warnings."""
    report, simulated = config.report, bool(config.simulate)
    warnings = []
    if report.text:
        from stagesurv.reporting.registry_text import checking

        files = read_folder(located(report.text, config_folder, simulated))
        with speaking(language_of(report, config_folder)):
            warnings += checking.check_against_plan(files, config, plan)
    if report.map:
        from stagesurv.reporting.maps import geojson

        path = located(report.map.path, config_folder, simulated)
        warnings += geojson.check_against_plan(path, report, plan)
    return warnings
