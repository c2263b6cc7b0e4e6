within TankLoop;
package Interfaces "Connectors and base classes"
end Interfaces;
