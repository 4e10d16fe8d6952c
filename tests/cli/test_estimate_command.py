import json
from pathlib import Path


def test_several_settings_give_the_rows_that_each_gives_alone_and_a_picture(cli):
    common = "estimate --mean 0.3 --runs 3 --json"
    words = "--estimator iqae sampling --epsilon 0.1 0.03 --noise none sycamore --out errors"
    status, printed, _ = cli(f"{common} {words}")
    rows = json.loads(printed)["rows"]
    assert (status, len(rows)) == (0, 8)
    alone = cli(f"{common} --estimator sampling --epsilon 0.03 --noise sycamore")[1]
    assert json.loads(alone) == rows[-1]
    assert Path("errors/error.png").exists()
    assert not Path("results").exists()
