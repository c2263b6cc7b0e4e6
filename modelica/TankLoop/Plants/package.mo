within TankLoop;
package Plants "The plants of five papers on level control"
end Plants;
