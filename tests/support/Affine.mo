model Affine "y = gain * u + offset, with a variable of each kind"
  type Sense = enumeration(direct, reverse);
  parameter Real gain = 1;
  parameter Real offset(unit = "m") = 0;
  parameter Integer copies = 1;
  parameter Boolean active = true;
  parameter Sense sense = Sense.direct;
  parameter Real weights[2] = {0, 0};
  input Real u(unit = "m", start = 0);
  input Boolean enabled(start = true);
  output Real y(unit = "m");
  output Real centimetres(unit = "cm");
  output Boolean high;
equation
  y = if active and enabled then
    (if sense == Sense.direct then 1 else -1) * copies * gain * u + offset + sum(weights) else 0;
  centimetres = 100 * y;
  high = y > 1;
end Affine;
