import qbandits as qb


class Kicks:
    def __init__(self, reflections):
        self.reflections = reflections

    def play(self, setting):
        for arm in range(setting.arms):
            yield qb.Shots(arm, qb.KickShots(self.reflections, 20, qb.Kick(1.5, 6.0, 0.25)))
        return 0
