"""The study file and the recording sheet, validated."""
