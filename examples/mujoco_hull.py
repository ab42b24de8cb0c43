"""An external simulator that models a finned hull in MuJoCo, and serves it over ArduPilot's JSON protocol.

Usage: python mujoco_hull.py [PORT]

Outputs 1 and 2 move the stern planes and the rudders, and 3 is the propeller. MuJoCo's ellipsoid model gives every
fluid force, so the hull has no hydrodynamic coefficients to copy. Its axes are set up as north, east and down.
"""

import socket
import sys

import mujoco
import numpy as np

from firmware_host.devices.json_physics import (
    PORT,
    PULSE_RANGE_US,
    MalformedDatagram,
    State,
    decode_servos,
    encode_state,
)

MAX_FIN_RAD = np.radians(25)  # the fins' greatest deflection
MAX_RPS = 32.0  # the propeller's top speed
NEWTONS_PER_RPS2 = 0.08  # thrust per shaft speed squared
DIAMETER_M = 0.19
WEIGHT_N = 294.0
MODEL = """
<mujoco>
  <option timestep="0.02" integrator="implicitfast" gravity="0 0 9.81" density="1025" viscosity="0.001"/>
  <default>
    <geom type="ellipsoid" fluidshape="ellipsoid" fluidcoef="0.3 0.003 0.5 0.4 1" contype="0" conaffinity="0"/>
    <joint armature="0.02"/>
    <position kp="400" kv="25"/>
  </default>
  <worldbody>
    <body name="hull" pos="0 0 4">
      <freejoint/>
      <geom size="0.8 0.095 0.095" mass="30"/>
      <site name="centre"/>
      <!-- MuJoCo has no buoyancy. This point, above the centre of gravity, holds up the weight and 0.15 kg more. -->
      <body pos="0 0 -0.02" gravcomp="30151"><inertial pos="0 0 0" mass="0.001" diaginertia="1e-6 1e-6 1e-6"/></body>
      <body pos="-0.72 0 0" gravcomp="1">
        <joint name="planes" axis="0 1 0"/><geom size="0.05 0.16 0.004" mass="0.1"/>
      </body>
      <body pos="-0.72 0 0" gravcomp="1">
        <joint name="rudders" axis="0 0 1"/><geom size="0.05 0.004 0.16" mass="0.1"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <position joint="planes"/><position joint="rudders"/><motor site="centre" gear="1 0 0 0 0 0"/>
  </actuator>
  <sensor><accelerometer site="centre"/></sensor>
</mujoco>
"""


def serve(server: socket.socket) -> None:
    """Answer each packet of pulse widths on `server` with the hull's state one step later, for ever.

    Frame 0 resets the simulation.
    """
    model = mujoco.MjModel.from_xml_string(MODEL)
    data, frame, reply = mujoco.MjData(model), None, b""
    while True:
        packet, sender = server.recvfrom(1024)
        try:
            servos = decode_servos(packet)
        except MalformedDatagram:
            continue
        if servos.frame != frame:  # a repeated frame gets the same reply
            if (frame := servos.frame) == 0:
                mujoco.mj_resetData(model, data)
            pulses = [us if PULSE_RANGE_US[0] <= us <= PULSE_RANGE_US[1] else 1500 for us in servos.pulses_us[:3]]
            planes, rudders, shaft = (np.array(pulses) - 1500) / [490, 490, 500]
            data.ctrl = [MAX_FIN_RAD * planes, MAX_FIN_RAD * rudders, NEWTONS_PER_RPS2 * (MAX_RPS * shaft) ** 2]
            # The part of the hull that is above the surface loses its buoyancy.
            dry_fraction = np.clip(0.5 - data.qpos[2] / DIAMETER_M, 0, 1)
            data.xfrc_applied[1, 2] = dry_fraction * WEIGHT_N
            mujoco.mj_step(model, data)
            pose, motion = data.qpos.tolist(), data.qvel.tolist()
            reply = encode_state(
                State(data.time, pose[:3], pose[3:7], motion[:3], motion[3:6], data.sensordata.tolist())
            )
        server.sendto(reply, sender)


if __name__ == "__main__":
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else PORT))
        print(f"serving on 127.0.0.1:{listener.getsockname()[1]}", flush=True)
        serve(listener)
