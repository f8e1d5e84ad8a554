def test_the_share_of_frames_under_each_rule_is_reported(run):
    """The box and its shoulders make more runs of macroblocks than 9 packets, and fewer than 33."""
    results = run(
        "experiment=face_priority", "source.size=qcif", "source.frames=2", "trials=2", "roi=box", "roi.shoulders=true",
        "conditions.counted=null", "conditions.random=null",
    )  # fmt: skip
    for family, equations in ("intra", 0), ("intra_33", 1):
        assert results.value("frames_by_equations", "semantic", f"{family} errors=1") == equations
        assert results.value("frames_by_fallback", "semantic", f"{family} errors=1") == 1 - equations
