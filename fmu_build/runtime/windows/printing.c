/* The two functions that Windows' C library leaves to a compiler's own support library. */

#include <stdarg.h>
#include <stddef.h>

enum { STANDARD_SNPRINTF_BEHAVIOUR = 2 };

int __stdio_common_vsprintf(unsigned long long options, char *buffer, size_t size,
                            const char *format, void *locale, va_list arguments);

int vsnprintf(char *buffer, size_t size, const char *format, va_list arguments) {
    return __stdio_common_vsprintf(STANDARD_SNPRINTF_BEHAVIOUR, buffer, size, format, NULL,
                                   arguments);
}

int snprintf(char *buffer, size_t size, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(buffer, size, format, arguments);
    va_end(arguments);
    return length;
}
