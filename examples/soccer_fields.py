"""What pulls a ball in play: the pitch, by the team in possession, and the players."""

import pandas as pd
from _real_data import DATA, OUT

import jaxtrack
from jaxtrack.fields import Attraction, Quadratic

# At 25 frames a second the ball's steps are too alike for noise to describe them. Keep two.
frames = pd.read_parquet(DATA / "soccer/tracking_data.parquet")
frames["spell"] = (frames.ball_status != frames.ball_status.shift()).cumsum()
frames = frames.assign(time=frames.frame / 25)[::12]

alive = frames.query("ball_status == 'alive'")
ball = alive[["spell", "time", "ball_x", "ball_y", "team_possession"]]
ball = ball.set_axis(["id", "time", "x", "y", "team"], axis=1)

players = {}
for name in frames.filter(regex=r"^(home|away)_\d+_x$").columns.str[:-2]:
    seen = frames[["time", f"{name}_x", f"{name}_y"]].dropna().to_numpy()
    if len(seen):  # a substitute's columns are empty
        players[name] = jaxtrack.Track(seen[:, 0], seen[:, 1:])

fields = {
    "pitch": jaxtrack.potential_field(ball),
    "teams": jaxtrack.potential_field(ball, Quadratic(), by="team"),
    "players": jaxtrack.potential_field(ball, Attraction(players)),
}
for name, field in fields.items():
    print(name, field)
print(fields["players"].coefficients.nlargest(5, "estimate").to_string(index=False))
fields["pitch"].plot().savefig(OUT / "soccer_pitch.png")
fields["teams"].plot().savefig(OUT / "soccer_teams.png")
