within TankLoop;
package Types "SI types and choices"
end Types;
