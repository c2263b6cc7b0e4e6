within TankLoop.Functions;
function submergence "1 if liquid covers an opening, 0 if it is dry, and linear over smallHead between"
  input Types.Length depth "Head above the opening";
  output Types.Fraction covered;
algorithm
  covered := min(max(depth/Constants.smallHead, 0), 1);
end submergence;
