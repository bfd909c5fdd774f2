"""Where a person spends the day, and where the night."""

import jaxtrack

activity = jaxtrack.activity_space("phone.csv")
print(activity)

night = activity.during("22:00", "06:00")
print("at night:", night.anchors[["x", "y", "share"]].round(2), sep="\n")
