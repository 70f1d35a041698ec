ctypedef void (*Gemm)(
    char*, char*, int*, int*, int*, double*, const double*, int*, const double*, int*, double*, double*, int*
)
ctypedef void (*Potrf)(char*, int*, double*, int*, int*)
ctypedef void (*Trtri)(char*, char*, int*, double*, int*, int*)
