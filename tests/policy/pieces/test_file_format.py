import json
from pathlib import Path

import pytest

from policy import Box, Convex, Polyhedron
from policy.errors import SavedFileError
from policy.pieces.file_format import describe_piece, read_piece


@pytest.mark.parametrize(
    "piece",
    [
        Box([0.1, None], [None, 1e-300], space="mean"),
        Polyhedron([[1, 0.1]], [1 / 3]),
        Box([0.1], [2], space="parameter"),
        Polyhedron([[1, -1]], [3], space="mean"),
        Polyhedron(A_eq=[[1, -1]], b_eq=[0]),
        Convex(["x1^2 + exp(x2) <= 3"], ["x1", "x2"]),
    ],
)
def test_a_piece_survives_json(piece):
    text = json.dumps(describe_piece(piece), allow_nan=False)
    assert repr(read_piece(json.loads(text))) == repr(piece)


def test_pieces_of_version_1_read_and_write_as_they_did():
    saved = json.loads((Path(__file__).parents[1] / "saved" / "v1-regions.json").read_text())
    pieces = [piece for item in saved["problem"]["hypotheses"] for piece in item["pieces"]]
    assert {piece["kind"] for piece in pieces} == {"box", "polyhedron", "convex"}
    assert [describe_piece(read_piece(piece)) for piece in pieces] == pieces


@pytest.mark.parametrize("description", [{"kind": "ball"}, {"kind": ["box"]}, {"lower": [0]}])
def test_an_unknown_kind_is_refused(description):
    with pytest.raises(ValueError, match=r"kind of piece .* is unknown"):
        read_piece(description)


def test_a_users_own_piece_cannot_be_described():
    with pytest.raises(SavedFileError, match="your own code"):
        describe_piece(object())
