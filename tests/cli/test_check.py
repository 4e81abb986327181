import pytest

from indexcalc.files.folder_check import check_folder
from indexcalc.model.input_errors import InputError
from tests.files.sample_folder import FILES, write_folder

PRICES = FILES["prices.csv"]


def warnings_of(folder, **changes):
    warnings = []
    check_folder(write_folder(folder, **changes), warnings.append)
    return warnings


def test_a_clean_folder_has_nothing_to_report(tmp_path):
    assert warnings_of(tmp_path) == []


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            {"prices": PRICES.replace("TRUE,515", "TRUE,51.5")},
            "TRUE jumps -90%, from 505 on 2024-03-13 to 51.5",
        ),
        ({"actions": FILES["actions.csv"].replace("2024-03-13,NA,split,2:1,,,\n", "")}, "NA jumps -50%"),
        ({"actions": FILES["actions.csv"].replace("2:1", "1:2")}, "does not explain"),
        ({"prices": PRICES.replace("1234.5", "617.25").replace("1240", "620")}, "already adjusted"),
        ({"holidays": "calendar,date\nXNYS,2024-03-12\n"}, "3 more have prices on 2024-03-12, a holiday"),
        ({"prices": PRICES + "2024-03-10,NA,1230\n"}, "NA has a price on 2024-03-10, a Sunday"),
        ({"fx": FILES["fx.csv"].replace("0.7", "1.2")}, "looks inverted"),
        ({"securities": FILES["securities.csv"].replace("iwf", "iwff")}, "did you mean iwf?"),
    ],
)
def test_what_is_suspect(tmp_path, changes, warning):
    (found,) = warnings_of(tmp_path, **changes)
    assert warning in found


def test_a_member_whose_prices_stop(tmp_path):
    later = "".join(f"2024-03-{day},NA,625\n" for day in (15, 18, 19, 20, 21))
    found = warnings_of(tmp_path, prices=PRICES + later)
    assert any("TRUE, a member of T, has no price after 2024-03-14" in warning for warning in found)


def test_a_member_that_never_has_a_price(tmp_path):
    warnings = []
    with pytest.raises(InputError, match="TRUE"):
        check_folder(write_folder(tmp_path, prices=PRICES.replace("TRUE", "TRUE.LN")), warnings.append)
    assert "TRUE, a member of T, never has a price: is TRUE.LN meant to be it?" in warnings[0]


def test_the_command_reports_faults_of_cells_and_of_closes_together(tmp_path, indexcalc):
    actions = FILES["actions.csv"] + "2024-03-12,1E5,special_dividend,,150,,\n"
    folder = write_folder(tmp_path / "data", actions=actions, prices=PRICES.replace("515", "5l5"))
    errors = indexcalc("check", folder, code=2).stderr
    assert "error: prices.csv, line 17, column close: '5l5' is not a number" in errors
    assert "error: actions.csv, line 5" in errors


def test_warnings_pass_unless_strict(tmp_path, indexcalc):
    folder = write_folder(tmp_path / "data", prices=PRICES.replace("515", "51.5"))
    assert indexcalc("check", folder).stdout.startswith("No faults. Warnings: 1.")
    assert "warning: prices.csv: TRUE jumps" in indexcalc("check", folder, "--strict", code=2).stderr
