"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_Number = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _texts(names: str, *, nullable: bool = False) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, nullable=nullable) for name in names.split()]


def upgrade() -> None:
    _create_runs()
    _create_readings()
    _create_documents()


def _create_runs() -> None:
    op.create_table(
        "runs",
        sa.Column("number", _Number, primary_key=True),
        *_texts("id"),
        sa.Column("started_utc", sa.DateTime, nullable=False),
        *_texts("model serial lot operator station origin sequence_name"),
        *_texts("calibration_id limits_id", nullable=True),
        sa.Column("limits_version", sa.Integer),
        *_texts("software_version"),
        sa.Column("golden", sa.Boolean, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("retest", sa.Boolean, nullable=False),
        *_texts("reanalysis_of", nullable=True),
        *_texts("verdict"),
        *_texts("suggested_cause label", nullable=True),
        *_texts("notes"),
        sa.Column("annotated_utc", sa.DateTime),
        *_texts("reason search_text"),
        *_texts("capture_file", nullable=True),
    )
    op.create_index("runs_by_id", "runs", ["id"], unique=True)
    op.create_index("runs_by_time", "runs", ["started_utc", "number"])
    for name in ("serial", "lot", "model", "station", "verdict", "golden"):
        op.create_index(f"runs_by_{name}", "runs", [name, "started_utc", "number"])


def _create_readings() -> None:
    op.create_table(
        "shared",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "readings",
        sa.Column("run_number", _Number, sa.ForeignKey("runs.number"), primary_key=True, autoincrement=False),
        *(
            sa.Column(f"{name}_digest", sa.Text, sa.ForeignKey("shared.digest"), nullable=False)
            for name in ("sequence", "axes", "bounds")
        ),
        sa.Column("document", sa.LargeBinary, nullable=False),
        sa.Column("curves", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "capture_parts",
        sa.Column("file", sa.Text, primary_key=True),
        sa.Column("part", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )


def _create_documents() -> None:
    op.create_table(
        "calibrations", sa.Column("number", _Number, primary_key=True), *_texts("id rig document")
    )
    op.create_index("calibrations_by_id", "calibrations", ["id"], unique=True)
    op.create_index("calibrations_by_rig", "calibrations", ["rig", "number"])
    op.create_table(
        "limit_sets",
        sa.Column("number", _Number, primary_key=True),
        *_texts("id model sequence_name"),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        *_texts("published_from", nullable=True),
        *_texts("document"),
    )
    op.create_index("limit_sets_by_id", "limit_sets", ["id"], unique=True)
    op.create_index("limit_sets_by_model", "limit_sets", ["model", "sequence_name", "simulated", "version"])
