"""The first schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "bias_point",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("v_be", sa.Double(), nullable=True),
        sa.Column("v_ce", sa.Double(), nullable=True),
        sa.Column("v_cb", sa.Double(), nullable=True),
        sa.Column("i_b", sa.Double(), nullable=True),
        sa.Column("i_c", sa.Double(), nullable=True),
        sa.Column("v_gs", sa.Double(), nullable=True),
        sa.Column("v_ds", sa.Double(), nullable=True),
        sa.Column("i_g", sa.Double(), nullable=True),
        sa.Column("i_d", sa.Double(), nullable=True),
        sa.Column("v", sa.Double(), nullable=True),
        sa.Column("i", sa.Double(), nullable=True),
        sa.Column("temperature", sa.Double(), nullable=True),
        sa.Column("measured", sa.Text(), nullable=False),
        sa.Column("origins", sa.Text(), nullable=False),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("temperature > 0", name=op.f("ck_bias_point_temperature")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_bias_point")),
    )
    op.create_table(
        "calibration",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("load_resistance", sa.Double(), nullable=False),
        sa.Column("created", sa.DateTime(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.CheckConstraint("version > 0", name=op.f("ck_calibration_version")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_calibration")),
        sa.UniqueConstraint("name", "version", name=op.f("uq_calibration_name")),
    )
    op.create_table(
        "counter",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("last", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_counter")),
    )
    op.create_table(
        "device",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("kind_is_stated", sa.Boolean(), nullable=False),
        sa.Column("technology", sa.Text(), nullable=True),
        sa.Column("lot", sa.Text(), nullable=True),
        sa.Column("wafer", sa.Text(), nullable=True),
        sa.Column("die", sa.Text(), nullable=True),
        sa.Column("emitter_width", sa.Double(), nullable=True),
        sa.Column("emitter_length", sa.Double(), nullable=True),
        sa.Column("fingers", sa.Integer(), nullable=True),
        sa.Column("tags", sa.JSON(), nullable=False),
        sa.CheckConstraint("kind IN ('bipolar', 'fet', 'diode')", name=op.f("ck_device_kind")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_device")),
        sa.UniqueConstraint("name", name=op.f("uq_device_name")),
    )
    op.create_table(
        "source_file",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("ingested", sa.DateTime(), nullable=False),
        sa.Column("header", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_source_file")),
        sa.UniqueConstraint("sha256", name=op.f("uq_source_file_sha256")),
    )
    op.create_table(
        "measurement",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("device_id", sa.Integer(), nullable=True),
        sa.Column("bias_point_id", sa.Integer(), nullable=False),
        sa.Column("calibration_id", sa.Integer(), nullable=True),
        sa.Column("source_id", sa.Integer(), nullable=False),
        sa.Column("source_name", sa.Text(), nullable=False),
        sa.Column("ingested_as", sa.Text(), nullable=True),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("block", sa.Integer(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("ports", sa.Integer(), nullable=False),
        sa.Column("points", sa.Integer(), nullable=False),
        sa.Column("f_start", sa.Double(), nullable=False),
        sa.Column("f_stop", sa.Double(), nullable=False),
        sa.Column("z0", sa.Double(), nullable=False),
        sa.Column("data_hash", sa.Text(), nullable=False),
        sa.Column("flags", sa.Text(), nullable=False),
        sa.Column("deembedded", sa.Boolean(), nullable=False),
        sa.Column("has_own_corrected", sa.Boolean(), nullable=False),
        sa.Column("swapped", sa.Boolean(), nullable=False),
        sa.Column("excluded", sa.Boolean(), nullable=False),
        sa.CheckConstraint("ports IN (1, 2) AND points > 0 AND z0 > 0", name=op.f("ck_measurement_shape")),
        sa.ForeignKeyConstraint(["bias_point_id"], ["bias_point.id"], name=op.f("fk_measurement_bias_point_id")),
        sa.ForeignKeyConstraint(["calibration_id"], ["calibration.id"], name=op.f("fk_measurement_calibration_id")),
        sa.ForeignKeyConstraint(["device_id"], ["device.id"], name=op.f("fk_measurement_device_id")),
        sa.ForeignKeyConstraint(["source_id"], ["source_file.id"], name=op.f("fk_measurement_source_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_measurement")),
        sa.UniqueConstraint("source_id", "ingested_as", "dataset", "block", name=op.f("uq_measurement_source_id")),
    )
    op.create_index(op.f("ix_measurement_bias_point_id"), "measurement", ["bias_point_id"], unique=False)
    op.create_index(op.f("ix_measurement_calibration_id"), "measurement", ["calibration_id"], unique=False)
    op.create_index(op.f("ix_measurement_data_hash"), "measurement", ["data_hash"], unique=False)
    op.create_index(op.f("ix_measurement_device_id"), "measurement", ["device_id"], unique=False)
    op.create_table(
        "run",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("device_id", sa.Integer(), nullable=False),
        sa.Column("parent_id", sa.Integer(), nullable=True),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("points", sa.Integer(), nullable=False),
        sa.Column("poor", sa.Integer(), nullable=False),
        sa.Column("failed", sa.Integer(), nullable=False),
        sa.Column("err_rms", sa.Double(), nullable=True),
        sa.Column("created", sa.DateTime(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("out_of_date", sa.Text(), nullable=False),
        sa.Column("resume_key", sa.Text(), nullable=True),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("versions", sa.JSON(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("definition", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["device_id"], ["device.id"], name=op.f("fk_run_device_id")),
        sa.ForeignKeyConstraint(["parent_id"], ["run.id"], name=op.f("fk_run_parent_id"), ondelete="SET NULL"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_run")),
    )
    op.create_index(op.f("ix_run_device_id"), "run", ["device_id"], unique=False)
    op.create_index(op.f("ix_run_parent_id"), "run", ["parent_id"], unique=False)
    op.create_index(op.f("ix_run_resume_key"), "run", ["resume_key"], unique=False)
    op.create_table(
        "calibration_standard",
        sa.Column("calibration_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("measurement_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"],
            ["calibration.id"],
            name=op.f("fk_calibration_standard_calibration_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["measurement_id"], ["measurement.id"], name=op.f("fk_calibration_standard_measurement_id")
        ),
        sa.PrimaryKeyConstraint("calibration_id", "role", name=op.f("pk_calibration_standard")),
    )
    op.create_index(
        op.f("ix_calibration_standard_measurement_id"),
        "calibration_standard",
        ["measurement_id"],
        unique=False,
    )
    op.create_table(
        "correction",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("device_id", sa.Integer(), nullable=False),
        sa.Column("measurement_id", sa.Integer(), nullable=True),
        sa.Column("field", sa.Text(), nullable=False),
        sa.Column("old_value", sa.Text(), nullable=True),
        sa.Column("new_value", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("made", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["device_id"], ["device.id"], name=op.f("fk_correction_device_id"), ondelete="CASCADE"),
        sa.ForeignKeyConstraint(
            ["measurement_id"],
            ["measurement.id"],
            name=op.f("fk_correction_measurement_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_correction")),
    )
    op.create_index(op.f("ix_correction_device_id"), "correction", ["device_id"], unique=False)
    op.create_index(op.f("ix_correction_measurement_id"), "correction", ["measurement_id"], unique=False)
    op.create_table(
        "measurement_data",
        sa.Column("measurement_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
        sa.Column("frequencies", sa.LargeBinary(), nullable=False),
        sa.Column("s", sa.LargeBinary(), nullable=False),
        sa.Column("own_corrected", sa.LargeBinary(), nullable=True),
        sa.Column("noise", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(
            ["measurement_id"],
            ["measurement.id"],
            name=op.f("fk_measurement_data_measurement_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("measurement_id", name=op.f("pk_measurement_data")),
    )
    op.create_table(
        "parameter_set",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("measurement_id", sa.Integer(), nullable=False),
        sa.Column("bias_point_id", sa.Integer(), nullable=False),
        sa.Column("calibration_id", sa.Integer(), nullable=True),
        sa.Column("swapped", sa.Boolean(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("flags", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("err_s11", sa.Double(), nullable=True),
        sa.Column("err_s12", sa.Double(), nullable=True),
        sa.Column("err_s21", sa.Double(), nullable=True),
        sa.Column("err_s22", sa.Double(), nullable=True),
        sa.Column("err_rms", sa.Double(), nullable=True),
        sa.Column("checksum", sa.BigInteger(), nullable=False),
        sa.CheckConstraint("stage IN ('direct', 'fitted')", name=op.f("ck_parameter_set_stage")),
        sa.CheckConstraint("status IN ('ok', 'poor', 'failed')", name=op.f("ck_parameter_set_status")),
        sa.ForeignKeyConstraint(["bias_point_id"], ["bias_point.id"], name=op.f("fk_parameter_set_bias_point_id")),
        sa.ForeignKeyConstraint(["calibration_id"], ["calibration.id"], name=op.f("fk_parameter_set_calibration_id")),
        sa.ForeignKeyConstraint(["measurement_id"], ["measurement.id"], name=op.f("fk_parameter_set_measurement_id")),
        sa.ForeignKeyConstraint(["run_id"], ["run.id"], name=op.f("fk_parameter_set_run_id"), ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_parameter_set")),
        sa.UniqueConstraint("run_id", "measurement_id", "stage", name=op.f("uq_parameter_set_run_id")),
    )
    op.create_index(op.f("ix_parameter_set_bias_point_id"), "parameter_set", ["bias_point_id"], unique=False)
    op.create_index(op.f("ix_parameter_set_measurement_id"), "parameter_set", ["measurement_id"], unique=False)
    op.create_table(
        "parameter_value",
        sa.Column("set_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("sd", sa.Double(), nullable=True),
        sa.Column("flag", sa.Text(), nullable=False),
        sa.CheckConstraint("sd >= 0", name=op.f("ck_parameter_value_sd")),
        sa.ForeignKeyConstraint(
            ["set_id"], ["parameter_set.id"], name=op.f("fk_parameter_value_set_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("set_id", "name", name=op.f("pk_parameter_value")),
        sqlite_with_rowid=False,
    )
