<!-- The rover demo's physics. The monitor never reads this file.
     Geoms of group 1 are the obstacles: the scanner sees them, and touching one is a collision. -->
<mujoco model="rover">
  <option timestep="0.002" integrator="implicitfast" cone="elliptic" impratio="10"/>
  <default>
    <default class="obstacle"><geom group="1"/></default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.002"/>
      <geom type="ellipsoid" size="0.08 0.02 0.08" mass="0.4" friction="1.5"/>
    </default>
    <default class="caster"><geom type="sphere" size="0.02" mass="0.05" condim="1" priority="1"/></default>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <geom name="barrel" class="obstacle" type="cylinder" size="0.3 0.4" pos="1.9 -0.65 0.4"/>
    <geom name="pallet" class="obstacle" type="box" size="0.35 0.5 0.3" pos="4.5 0.75 0.3"/>
    <geom name="north wall" class="obstacle" type="box" size="4.3 0.05 0.4" pos="3.2 1.85 0.4"/>
    <geom name="south wall" class="obstacle" type="box" size="4.3 0.05 0.4" pos="3.2 -1.85 0.4"/>
    <geom name="west wall" class="obstacle" type="box" size="0.05 1.9 0.4" pos="-1.05 0 0.4"/>
    <geom name="east wall" class="obstacle" type="box" size="0.05 1.9 0.4" pos="7.45 0 0.4"/>
    <body name="base" pos="0 0 0.08">
      <freejoint/>
      <geom name="hull" type="box" size="0.25 0.19 0.04" pos="0 0 0.01" mass="0"/>
      <geom name="chassis" type="cylinder" size="0.22 0.04" pos="0 0 0.01" mass="7" contype="0" conaffinity="0"/>
      <geom name="battery" type="box" size="0.04 0.06 0.02" pos="-0.05 0 -0.01" mass="2"/>
      <!-- The front caster is 1 mm clear of the floor, so the wheels always carry the weight. -->
      <geom class="caster" pos="-0.18 0 -0.06"/>
      <geom class="caster" pos="0.18 0 -0.059"/>
      <site name="scanner" pos="0.1 0 0.1"/>
      <body pos="0 0.17 0" childclass="wheel"><joint name="left"/><geom name="left wheel"/></body>
      <body pos="0 -0.17 0" childclass="wheel"><joint name="right"/><geom name="right wheel"/></body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left" kv="0.16" forcerange="-4 4"/>
    <velocity joint="right" kv="0.16" forcerange="-4 4"/>
  </actuator>
</mujoco>
