"""Teams: put 24 players in four teams of six, as even as can be, with some kept together and some apart."""

import numpy as np

import dsmodel as ds

TEAMS = np.array(["red", "green", "blue", "gold"])
TOGETHER, KEEPERS = [(0, 1), (2, 3)], [4, 5, 6, 7]


def main():
    rating = np.random.default_rng(0).integers(900, 2100, 24)
    team = ds.Variable(24, domain=TEAMS, name="team")
    member = team[:, None] == TEAMS
    total = rating @ member
    rules = [member.sum(axis=0) == 6, ds.all_different(team[KEEPERS]), *(team[a] == team[b] for a, b in TOGETHER)]
    result = ds.Problem(ds.Minimize(ds.max(total) - ds.min(total)), rules).solve()

    picks = np.sort(rating)[::-1].reshape(6, 4)
    picks[1::2] = picks[1::2, ::-1]
    spreads = {"picking in turns, with no rules": np.ptp(picks.sum(axis=0)), "dsmodel": result.value}
    for name in TEAMS:
        players = np.flatnonzero(result[team] == name)
        print(f"{name:6} has the players {players}, rated {rating[players].sum()} in all")
    for name, spread in spreads.items():
        print(f"{name:32} leaves {spread:.0f} between the strongest team and the weakest")
    return spreads


if __name__ == "__main__":
    main()
