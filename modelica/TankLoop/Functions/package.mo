within TankLoop;
package Functions "Geometry and flow laws"
end Functions;
