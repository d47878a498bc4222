class FormTest: pass
