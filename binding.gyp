{
  "targets": [
    {
      "target_name": "aldbaran",
      "sources": [
        "native/binding/builder.cc",
        "native/binding/module.cc",
        "native/binding/reader.cc",
        "native/binding/shared_tree.cc",
        "native/cpu.c",
        "native/hash/blake2s_avx2.c",
        "native/hash/blake2s_avx512.c",
        "native/hash/blake2s_neon.c",
        "native/hash/blake2s_portable.c",
        "native/hash/crc32.c",
        "native/hash/hasher.c",
        "native/hash/sha256.c",
        "native/hash/sha256_hardware.c",
        "native/older_linux.cc",
        "native/tree/block.c",
        "native/tree/bucket.c",
        "native/tree/edit.c",
        "native/tree/lookup.c",
        "native/tree/memory.c",
        "native/tree/node.c",
        "native/tree/places.c",
        "native/tree/prove.c",
        "native/tree/rows.c",
        "native/tree/save.c",
        "native/tree/slabs.c",
        "native/tree/sort.c",
        "native/tree/state.c",
        "native/tree/waves.c"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_CPP_EXCEPTIONS",
        "NODE_ADDON_API_CPP_EXCEPTIONS_ALL",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags": ["-O3", "-Wall", "-Wextra", "-fvisibility=hidden"],
      "cflags!": ["-fno-exceptions", "-fno-omit-frame-pointer"],
      "cflags_c": ["-std=c11"],
      "cflags_cc!": ["-fno-exceptions"],
      "xcode_settings": {
        "GCC_C_LANGUAGE_STANDARD": "gnu11",
        "GCC_ENABLE_CPP_EXCEPTIONS": "YES",
        "GCC_OPTIMIZATION_LEVEL": "3",
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES"
      },
      # Node's own settings name the C++ standard. MSVC refuses a C standard beside that flag, so C is in its default dialect.
      "msvs_settings": {
        "VCCLCompilerTool": {
          "ExceptionHandling": 1
        }
      }
    }
  ]
}
