import pandas as pd

from stagesurv.commands.headline import print_ending
from stagesurv.pipeline.looking_ahead import current_plan
from stagesurv.pipeline.run import open_run


def test_a_withheld_number_is_not_shown_and_a_caution_is_explained(desk):
    desk.draft(without=["site"])
    plan = current_plan(open_run([desk.config], desk.path / "results"))
    keys = {"estimator": "pohar_perme", "measure": "net_survival", "missing_data": "imputed"}
    rows = pd.DataFrame(
        {
            **keys,
            **{"scenario": "main", "standard": "none", "stage": "all", "n": 99, "note": ""},
            "time": [1, 5, 10],
            "estimate": [0.811, 0.622, 0.433],
            "lower": 0.1,
            "upper": 0.9,
            "support": ["passed", "caution", "withheld"],
            "support_note": ["", "it is unstable", "fewer than 10 patients at risk"],
        }
    )
    (desk.path / "tables").mkdir()
    rows.to_csv(desk.path / "tables" / "survival.csv", index=False)
    print_ending(desk.path, plan, "run", [])
    said = " ".join(desk.capsys.readouterr().out.split())
    assert "all 99 81.1 (10.0 to 90.0) 62.2 (10.0 to 90.0) [1] withheld [2]" in said
    assert "[1] caution: it is unstable [2] withheld: fewer than 10 patients at risk" in said
    assert "43.3" not in said
