"""Every track of a study at once. Run it again, and it skips what is finished."""

import jaxtrack

study = jaxtrack.batch("smooth", "tags/*.csv", out="study", every="10min")
print(study)
print(study.to_frame()[["id", "status", "fixes", "speed", "persistence"]])
