within TankLoop.Functions;
function sphereLevel "The inverse of sphereFill"
  input Types.Fraction filled;
  output Types.Fraction relativeLevel "Level over diameter";
protected
  Real angle;
algorithm
  // The root of the cubic, as a product so that nothing cancels near empty.
  angle := asin(sqrt(filled))/3;
  relativeLevel := 2*sin(angle)*sin(angle + Constants.pi/3);
end sphereLevel;
