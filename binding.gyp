{
  "targets": [
    {
      "target_name": "aldbaran",
      "sources": [
        "native/binding.cc",
        "native/blake2s_avx2.c",
        "native/blake2s_avx512.c",
        "native/blake2s_neon.c",
        "native/blake2s_portable.c",
        "native/block.c",
        "native/cpu.c",
        "native/crc32.c",
        "native/edit.c",
        "native/hasher.c",
        "native/label.c",
        "native/rehash.c",
        "native/rows.c",
        "native/save.c",
        "native/sha256.c",
        "native/sha256_hardware.c",
        "native/slab.c",
        "native/sort.c",
        "native/tree.c",
        "native/update.c",
        "native/walk.c"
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
      "msvs_settings": {
        "VCCLCompilerTool": {
          "ExceptionHandling": 1,
          "AdditionalOptions/": [["exclude", "^[-/]std:c[+][+]"]],
          "LanguageStandard": "stdcpp20",
          "LanguageStandard_C": "stdc11"
        }
      }
    }
  ]
}
