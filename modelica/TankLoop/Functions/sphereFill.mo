within TankLoop.Functions;
function sphereFill "The part of a sphere that lies below a level"
  input Types.Fraction relativeLevel "Level over diameter";
  output Types.Fraction filled;
algorithm
  filled := relativeLevel^2*(3 - 2*relativeLevel);
end sphereFill;
