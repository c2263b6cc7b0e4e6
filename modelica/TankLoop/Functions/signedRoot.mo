within TankLoop.Functions;
function signedRoot "sign(head)*sqrt(abs(head)), with a finite slope at zero"
  input Types.Length head;
  output Real root;
algorithm
  root := head/sqrt(max(abs(head), Constants.smallHead));
  annotation (
    Documentation(info = "<html>
<p>Exact beyond <code>smallHead</code> and linear within it. The head that drives a given flow
is wrong by at most <code>smallHead/4</code>.</p>
</html>"));
end signedRoot;
