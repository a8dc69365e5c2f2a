// Runs recorded launches again on real threads, in a program that ThreadSanitizer can watch.
// Each is: library and kernel, a line each; blocks, width, count; then each argument's 16 bytes,
// the size of its array, and that array.
#include <dlfcn.h>

#include <array>
#include <iostream>
#include <string>
#include <vector>

typedef long long i64;

template <class T> void read(T* into, i64 bytes) { std::cin.read((char*)into, bytes); }

int main() {
  for (std::string library, kernel; getline(std::cin, library) && getline(std::cin, kernel);) {
    i64 head[3];
    read(head, sizeof head);
    std::vector<std::array<i64, 3>> arguments(head[2]);
    std::vector<std::vector<char>> arrays(head[2]);
    std::vector<void*> cells;
    for (auto& argument : arguments) {
      auto& array = arrays[cells.size()];
      read(argument.data(), sizeof argument);
      array.resize(argument[2]);
      read(array.data(), argument[2]);
      if (argument[2]) argument[0] = (i64)array.data();
      cells.push_back(argument.data());
    }
    i64 launch[6] = {head[0], head[1], 1, 2};
    auto run = dlsym(dlopen(library.c_str(), RTLD_NOW), ("run_" + kernel).c_str());
    ((void (*)(i64*, void**))run)(launch, cells.data());
  }
}
