within TankLoop.Functions;
function horizontalLevel "The inverse of horizontalFill"
  input Types.Fraction filled "Strictly between 0 and 1";
  input Types.Fraction headShare "The part of the capacity that is in the hemispherical heads";
  output Types.Fraction relativeLevel "Level over diameter";
protected
  Real smaller "The liquid or the space above it, whichever is less";
  Real shell "Weight of the cylinder's segment";
  Real angle "Half the angle of the arc that bounds the smaller part";
  Real depth "Of the smaller part, over the diameter";
  Real segment "Area of the smaller part of the cross-section, over the radius squared";
  Real s, c, excess, slope, curvature;
algorithm
  smaller := min(filled, 1 - filled);
  shell := (1 - headShare)/Constants.pi;
  // First guess: estimate how full the shell alone is, and invert the series of its segment.
  angle := (1.5*Constants.pi*smaller/(1 - headShare + headShare*sqrt(sqrt(2*smaller))))^(1/3);
  angle := angle*(1 + angle^2/15 + 2*angle^4/175);
  for iteration in 1:2 loop
    depth := sin(angle/2)^2;
    s := 2*sin(angle/2)*cos(angle/2);
    c := 1 - 2*depth;
    // The series keeps the digits that angle - s*c loses near empty; a solver would chase the noise.
    segment := if angle > 0.05 then angle - s*c
      else angle^3*(2/3 - angle^2*(2/15 - angle^2*(4/315 - angle^2*2/2835)));
    excess := shell*segment + headShare*sphereFill(depth) - smaller;
    slope := s^2*(2*shell + 0.75*headShare*s);
    curvature := s*c*(4*shell + 2.25*headShare*s);
    angle := angle - excess*slope/(slope^2 - excess*curvature/2);
  end for;
  depth := sin(angle/2)^2;
  relativeLevel := if filled < 0.5 then depth else 1 - depth;
  annotation (
    Documentation(info = "<html>
<p>There is no closed form. Two steps of Halley's method from a close guess give the level to
1e-9 of the diameter for any length, so the model has no algebraic loop that could fail.</p>
</html>"));
end horizontalLevel;
