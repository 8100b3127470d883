{
  "targets": [
    {
      "target_name": "aldbaran",
      "sources": [
        "native/binding.cc",
        "native/cpu.c",
        "native/older_linux.cc",
        "native/hash/blake2s_avx2.c",
        "native/hash/blake2s_avx512.c",
        "native/hash/blake2s_neon.c",
        "native/hash/blake2s_portable.c",
        "native/hash/crc32.c",
        "native/hash/hasher.c",
        "native/hash/sha256.c",
        "native/hash/sha256_hardware.c",
        "native/proofs_binding.cc",
        "native/reads_binding.cc",
        "native/tree/block.c",
        "native/tree/edit.c",
        "native/tree/heap.c",
        "native/tree/label.c",
        "native/tree/layer.c",
        "native/tree/lock.c",
        "native/tree/lookup.c",
        "native/tree/prove.c",
        "native/tree/rehash.c",
        "native/tree/rows.c",
        "native/tree/save.c",
        "native/tree/shortcuts.c",
        "native/tree/slab.c",
        "native/tree/sort.c",
        "native/tree/tree.c",
        "native/tree/update.c",
        "native/tree/values.c",
        "native/tree/walk.c"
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
