within TankLoop;
package Flows "Whatever moves liquid into, out of or between vessels"
end Flows;
