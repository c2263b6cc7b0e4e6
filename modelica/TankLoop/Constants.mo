within TankLoop;
package Constants "Numbers that the whole library shares"
  constant Real pi = 3.141592653589793 "Circumference over diameter";
  constant Types.Length smallHead = 5e-6 "Below this head, flow laws are linear";
  constant Types.Fraction smallFill = 1e-9 "Below this part of its capacity, a vessel has straight walls";
end Constants;
