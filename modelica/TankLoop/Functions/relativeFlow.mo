within TankLoop.Functions;
function relativeFlow "A valve's flow as a part of its flow when fully open"
  input Types.Fraction travel;
  input Types.Characteristic characteristic;
  input Real rangeability;
  output Types.Fraction part;
algorithm
  part := if characteristic == Types.Characteristic.linear then travel
    else exp(log(rangeability)*(travel - 1));
end relativeFlow;
