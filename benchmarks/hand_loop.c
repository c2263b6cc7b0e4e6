/* The limit for any master: a loop written by hand for one plant FMU and one controller FMU. */

#include <stddef.h>

typedef int Access(void *instance, const unsigned *references, size_t count, double *values);
typedef int Step(void *instance, double time, double size, int no_return);

typedef struct {
    void *instance;
    Access *get, *set;
    Step *step;
    unsigned input, outputs[3];
} Fmu;

/* Each row is the time, the plant's three outputs with the level first, and the controller's. */
int closed_loop(const Fmu *plant, const Fmu *controller, double size, long count, double *rows)
{
    int status = 0;
    for (long index = 0; index <= count; index++) {
        double *row = rows + 5 * index, time = row[0] = index * size;
        status |= plant->get(plant->instance, plant->outputs, 3, row + 1);
        status |= controller->set(controller->instance, &controller->input, 1, row + 1);
        status |= controller->step(controller->instance, time, size, 1);
        status |= controller->get(controller->instance, controller->outputs, 1, row + 4);
        status |= plant->set(plant->instance, &plant->input, 1, row + 4);
        status |= plant->step(plant->instance, time, size, 1);
    }
    return status;
}
