within TankLoop.Functions;
function horizontalFill "The part of a horizontal cylinder and its heads that lies below a level"
  input Types.Fraction relativeLevel "Level over diameter";
  input Types.Fraction headShare "The part of the capacity that is in the hemispherical heads";
  output Types.Fraction filled;
protected
  Real angle "Half the angle of the wetted arc";
algorithm
  angle := acos(1 - 2*relativeLevel);
  filled := (1 - headShare)*(angle - sin(angle)*cos(angle))/Constants.pi
    + headShare*sphereFill(relativeLevel);
end horizontalFill;
