within TankLoop.Functions;
function horizontalLevel "The inverse of horizontalFill"
  input Types.Fraction filled "Strictly between 0 and 1";
  input Types.Fraction headShare "The part of the capacity that is in the hemispherical heads";
  output Types.Fraction relativeLevel "Level over diameter";
protected
  Real smaller "The liquid or the space above it, whichever is less";
  Real shell "Weight of the cylinder's segment";
  Real angle "Half the angle of the arc that bounds the smaller part";
  Real s, c, excess, slope, curvature;
algorithm
  smaller := min(filled, 1 - filled);
  shell := (1 - headShare)/Constants.pi;
  // First guess: estimate how full the shell alone is, and invert the series of its segment.
  angle := (1.5*Constants.pi*smaller/(1 - headShare + headShare*sqrt(sqrt(2*smaller))))^(1/3);
  angle := angle*(1 + angle^2/15 + 2*angle^4/175);
  for iteration in 1:2 loop
    s := sin(angle);
    c := cos(angle);
    excess := shell*(angle - s*c) + headShare*sphereFill((1 - c)/2) - smaller;
    slope := s^2*(2*shell + 0.75*headShare*s);
    curvature := s*c*(4*shell + 2.25*headShare*s);
    angle := angle - excess*slope/(slope^2 - excess*curvature/2);
  end for;
  relativeLevel := if filled < 0.5 then (1 - cos(angle))/2 else (1 + cos(angle))/2;
  annotation (
    Documentation(info = "<html>
<p>There is no closed form. Two steps of Halley's method from a close guess give the level to
1e-9 of the diameter for any length, so the model has no algebraic loop that could fail.</p>
</html>"));
end horizontalLevel;
