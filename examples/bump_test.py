"""Step a plant by hand, as an operator would: wait for it to settle, then bump the pump."""

import cosim

system = cosim.System(stop="2 h", step="1 s")
system.add("tank", model="TankLoop.Plants.ConicalTank")

with system.start() as live:
    for inflow in (66, 132, 198, 264):
        live.set("tank.inflow", f"{inflow} L/h")
        before = -1.0
        while abs(live["tank.level"] - before) > 1e-6:
            before = live["tank.level"]
            live.step("10 s")
        print(f"{inflow:3} L/h holds {live['tank.level'] * 100:5.2f} cm, at {live.time:4.0f} s")
    live.result().plot("tank.level", file="bump_test.png")
