within TankLoop;
package Vessels "Tanks of several shapes"
end Vessels;
