import distflow


class Own(distflow.Goldberg):
    pass
