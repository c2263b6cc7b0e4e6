class Sum:
    inputs = {"pump": "L/h", "load": "L/h"}
    outputs = {"total": "L/h"}

    def step(self, t, dt, pump, load):
        return pump + load
