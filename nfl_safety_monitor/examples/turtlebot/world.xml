<!-- The laser demo's physics: a robot with the size, the mass and the scanner of a TurtleBot3 Burger.
     The monitor never reads this file.
     Geoms of group 1 are the obstacles: the scanner sees them, and touching one is a collision. -->
<mujoco model="turtlebot">
  <option timestep="0.002" integrator="implicitfast" cone="elliptic" impratio="10"/>
  <custom>
    <numeric name="beam_angles" data="0 359 360"/>
    <numeric name="range_limits" data="0.12 3.5"/>
    <numeric name="range_error" data="0.005"/>
    <numeric name="odometry_error" data="0.002 0.002 0.002 0.004 0.02"/>
  </custom>
  <default>
    <default class="obstacle"><geom group="1"/></default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.0002"/>
      <geom type="ellipsoid" size="0.033 0.009 0.033" mass="0.03" friction="1.5"/>
    </default>
    <default class="caster"><geom type="sphere" size="0.008" mass="0.005" condim="1" priority="1"/></default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <geom name="bin" class="obstacle" type="cylinder" size="0.15 0.25" pos="1.1 0.2 0.25"/>
    <geom name="vase" class="obstacle" type="cylinder" size="0.12 0.25" pos="1.9 -0.95 0.25"/>
    <geom name="crate" class="obstacle" type="box" size="0.15 0.25 0.15" pos="2.2 0.8 0.15"/>
    <geom name="north wall" class="obstacle" type="box" size="2.4 0.05 0.25" pos="1.4 1.65 0.25"/>
    <geom name="south wall" class="obstacle" type="box" size="2.4 0.05 0.25" pos="1.4 -1.65 0.25"/>
    <geom name="west wall" class="obstacle" type="box" size="0.05 1.7 0.25" pos="-0.95 0 0.25"/>
    <geom name="east wall" class="obstacle" type="box" size="0.05 1.7 0.25" pos="3.75 0 0.25"/>
    <body name="base" pos="0 0 0.033">
      <freejoint/>
      <geom name="hull" type="box" size="0.07 0.089 0.05" pos="0 0 0.03" mass="0"/>
      <geom name="chassis" type="cylinder" size="0.065 0.02" pos="-0.01 0 0" mass="0.93" contype="0" conaffinity="0"/>
      <!-- The front caster is clear of the floor, so the wheels always carry the weight. -->
      <geom class="caster" pos="-0.06 0 -0.025"/>
      <geom class="caster" pos="0.06 0 -0.0247"/>
      <site name="scanner" pos="-0.032 0 0.14"/>
      <body pos="0 0.08 0" childclass="wheel"><joint name="left"/><geom name="left wheel"/></body>
      <body pos="0 -0.08 0" childclass="wheel"><joint name="right"/><geom name="right wheel"/></body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left" kv="0.008" forcerange="-1 1"/>
    <velocity joint="right" kv="0.008" forcerange="-1 1"/>
  </actuator>
</mujoco>
