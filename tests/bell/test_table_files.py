"""Tables as they are saved, and the command `bell`."""

import json
from fractions import Fraction

import numpy as np
import pytest

from cvxpy_symmetry import bell, cli
from cvxpy_symmetry.bell.table_files import read_table

TABLE = [
    [0, Fraction(-1, 2), 0],
    [Fraction(-1, 2), Fraction(1, 2), Fraction(1, 2)],
    [0, Fraction(1, 2), Fraction(-1, 2)],
]
CSV = "0,-1/2,0\n-1/2,1/2,1/2\n0,1/2,-1/2\n"
DECIMAL = CSV.replace("1/2", "0.5")
SAVED = {
    "csv": CSV,
    "windows": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CSV.replace(",", "\t").encode("utf-16"),
    "old mac": CSV.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CSV.replace(",", ";").replace("1/2", "0,50"),
    "decimal commas and blanks": CSV.replace(",", "  ").replace("1/2", "0,5"),
    "decimal commas in quotes": '0,"-0,5",0\n"-0,5","0,5","0,5"\n0,"0,5","-0,5"\n',
    "blanks after commas": CSV.replace(",", ", "),
    "quotes": '"0","-1/2","0"\n"-1/2","1/2","1/2"\n"0",="1/2",\'-1/2\n',
    "typeset": CSV.replace("-", "\N{MINUS SIGN}").replace("1/2", "\N{VULGAR FRACTION ONE HALF}"),
    "title and labels": "CHSH, halved,,\n,1,B0,B1\n1,,-0.5,0\nA0,-0.5,0.5,0.5\nA1,0,0.5,-0.5\n,,,\nFrom a paper,,,\n",
    "code page": ("Ungleichung für zwei\n" + CSV).encode("cp1252"),
    "margins": ",,,,\n" + "".join(f",{line},\n" for line in CSV.split()),
    "pandas": ",0,1,2\n" + "".join(f"{row},{line}\n" for row, line in enumerate(DECIMAL.split())),
    "R": '"","V1","V2","V3"\n' + "".join(f'"{row}",{line}\n' for row, line in enumerate(DECIMAL.split(), 1)),
    "R printed": "[,1] [,2] [,3]\n"
    + "".join(f"[{k},] {line.replace(',', ' ')}\n" for k, line in enumerate(CSV.split())),
    "pandas with named rows": ",0,1,2\n" + "".join(f"A{row},{line}\n" for row, line in enumerate(DECIMAL.split())),
    "with its bound": "I = \\begin{pmatrix} " + CSV.replace(",", "&").strip() + " \\end{pmatrix} \\leq 0",
    "savetxt": "# CHSH\n0e+00 -5.000e-01 0\n-5e-1 .5 +0.5  # Alice\n\n0. 5E-1 -0.5",
    "rules": " 0 | -1/2 0\n---+------\n-1/2 | 1/2 1/2\n0 | 1/2 -1/2\n",
    "markdown": "| | B0 | B1 |\n|---|---|---|\n" + "".join(f"| {line.replace(',', ' | ')} |\n" for line in CSV.split()),
    "latex": "\\begin{array}{c|cc}\n0 & -\\frac{1}{2} & 0 \\\\ \\hline\n"
    "-1/2 & $1/2$ & \\frac12 \\\\\n0 & .5 & -.5\n\\end{array}",
    "matlab": "I = [0 -1/2 0; -1/2 1/2 1/2\n0 1/2 -1/2];",
    "numpy": "array([[ 0. , -0.5,  0. ],\n       [-0.5,  0.5,  0.5],\n       [ 0. ,  0.5, -0.5]])",
    "python": "[[0, -1/2, 0], [-1/2, 1/2, 1/2], [0, 1/2, -1/2],]",
    "mathematica": "{{0, -1/2, 0}, {-1/2, 1/2, 1/2}, {0, 1/2, -1/2}}",
    "json": json.dumps([[str(entry) for entry in row] for row in TABLE]),
    "object": json.dumps({"name": "half", "Collins_Gisin": np.array(TABLE, dtype=float).tolist(), "outcomes": 2}),
}


def saved(tmp_path, content, name="table.txt"):
    (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_inequality(form, tmp_path):
    assert read_table(saved(tmp_path, SAVED[form])).inequality == bell.Inequality.from_collins_gisin(TABLE, 2)


def test_numbers_are_the_fractions_that_they_spell(tmp_path):
    exact = bell.Inequality.from_collins_gisin(
        [[0, Fraction(1, 10), 0], [Fraction(-3, 2), Fraction(5, 4), 1], [0] * 3], 2
    )
    for content in "0,0.1,0\n-1 1/2,1\N{VULGAR FRACTION ONE QUARTER},1\n0,0,0", '[[0,0.1,0],["-3/2",1.25,1],[0,0,0]]':
        assert read_table(saved(tmp_path, content)).inequality == exact


def test_layouts(tmp_path):
    table = bell.cglmp(3).to_probabilities()
    flat = "\n".join(" ".join(map(str, row)) for row in table.transpose(2, 0, 3, 1).reshape(6, 6))
    for content, layout, outcomes, expected in (
        ("1 1\n1 -1", "joint-correlators", None, bell.chsh()),
        ("0 0 0\n0 1 1\n0 1 -1", "correlators", None, bell.chsh()),
        (json.dumps({"correlators": bell.mermin(3).to_correlators().tolist()}), None, None, bell.mermin(3)),
        (json.dumps({"table": table.tolist(), "layout": "probabilities"}), None, None, bell.cglmp(3)),
        (flat, "probabilities", 3, bell.cglmp(3)),
    ):
        found = read_table(saved(tmp_path, content), layout, outcomes).inequality
        assert np.allclose(found.to_probabilities(), expected.to_probabilities())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (CSV.replace("0,1/2", "0,,1/2"), "line 3 has 4 entries"),
        (CSV.replace("0,1/2", ",1/2"), "line 3, entry 1 of the table, is empty"),
        (CSV.replace("0,1/2", "0,2-Jan"), "is the date '2-Jan'"),
        (CSV.replace("0,1/2", "0,01/02/2026"), "is the date"),
        (CSV.replace("0,1/2", "0,1/0"), "'1/0', which is no number"),
        (CSV.replace("0,1/2", "0,#DIV/0!"), "which is no number"),
        (CSV.replace("0,1/2", "0,2\N{SUPERSCRIPT TWO}"), "which is no number"),
        (CSV.replace("0,-1/2,0", "sqrt(2),pi,nan"), "line 1, entry 1"),
        (CSV.replace(",", ";").replace("0;1/2", "0;1,000"), "decimals or thousands"),
        ("1,1\n1,-1", "--layout"),
        ("M = [0 1 0; 1 1 1; 0 1 -1]/2;", "a factor, a sign or a bound from below"),
        ("I = -\\begin{pmatrix}\n" + CSV + "\\end{pmatrix}", "a factor, a sign"),
        ("\\begin{pmatrix}\n" + CSV + "\\end{pmatrix} \\geq 0", "a factor, a sign"),
        ("M =\n 1.0e+03 *\n" + CSV, "a factor, a sign"),
        (CSV + "Total,1,1", "the label 'Total'"),
        ("x,y,coefficient\n" + CSV, "the label 'coefficient'"),
        ('{"collins_gisin": [[0, 1/2]]}', "not valid JSON"),
        ("[[0, 1, NaN], [0, 0, 0], [0, 0, 0]]", "entry NaN"),
        ("[[0, 1, 1], [0, 0], [0, 0, 0]]", "equal length"),
        ('{"coefficients": []}', "one of the keys"),
        ('[{"name": "A2"}, {"name": "A3"}]', "--name: A2, A3"),
        (b"PK\x03\x04\x14\x00", "Save the sheet as CSV"),
    ],
)
def test_the_cause_is_named(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_table(saved(tmp_path, content))


def test_doubtful_rows_draw_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="from line 5 on"):
        read_table(saved(tmp_path, CSV + "\n" + CSV))
    with pytest.warns(UserWarning, match="numbers the columns"):
        assert read_table(saved(tmp_path, "0,1,2\n" + CSV)).inequality.scenario.settings == (3, 2)


def test_the_command(tmp_path, capsys):
    path, optimum = str(saved(tmp_path, CSV)), (2**0.5 - 1) / 4
    assert cli.main(["bell", path, "--level", "1,1+AB", "--level", "2", "--certify", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert [each["level"] for each in data["levels"]] == ["1", "1+AB", "2"] and data["local bound"] == 0
    assert data["strategy"]["value"] == pytest.approx(optimum) and data["certified"] and 0 <= data["gap"] < 1e-7
    assert optimum < Fraction(data["levels"][0]["exact"]) <= data["levels"][0]["upper bound"]
    assert cli.main(["bell", path]) == 0 and "Read as a Collins-Gisin table" in capsys.readouterr().out
    assert cli.main(["bell", path, "--level", "1+C"]) == 2 and "party C" in capsys.readouterr().err
    assert cli.main(["bell", path, "--outcomes", "4"]) == 3 and "has shape (4, 4)" in capsys.readouterr().err
