within TankLoop.Types;
type HorizontalShape = enumeration(
    linear "Volume = length*diameter*level, which is right near half full",
    flatHeads "A cylinder with flat ends",
    hemisphericalHeads "A cylinder with half a sphere added to each end")
  "How the volume of a horizontal vessel depends on its level";
